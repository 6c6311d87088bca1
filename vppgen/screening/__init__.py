"""The default estimator: dual cuts rank very many draws, and only those that decide are solved."""
