"""What each command does, as plain functions. `qspe.flows` and `qspe.tasks` run them in Prefect."""
