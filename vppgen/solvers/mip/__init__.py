"""From the relaxation to real schedules."""
