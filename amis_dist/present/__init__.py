"""What people see of a run: progress, summaries, plots, the report and exports."""
