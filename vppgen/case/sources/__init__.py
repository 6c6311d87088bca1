"""Tables, profiles and logs that a case keeps in other files."""
