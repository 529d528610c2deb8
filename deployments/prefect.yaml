# For teams that run their own Prefect server and workers, in place of `qspe serve`.
# Install qspe on the workers, set the two paths and the pool, and run: prefect deploy --all
name: qspe
pull: []

definitions:
  parameters: &parameters
    config: /etc/qspe/qspe.toml
    store: /var/lib/qspe/store
  work_pool: &work_pool
    name: calibration

deployments:
  - name: nightly
    entrypoint: qspe.deployments.scheduled.nightly
    parameters: *parameters
    work_pool: *work_pool
    concurrency_limit: 1
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
  - name: hourly
    entrypoint: qspe.deployments.scheduled.hourly
    parameters: *parameters
    work_pool: *work_pool
    concurrency_limit: 1
    schedules:
      - cron: "30 * * * *"  # Not on the hour: without `qspe serve`, it cannot know when a sweep is due.
        timezone: UTC
  - name: on-demand
    entrypoint: qspe.deployments.scheduled.on_demand
    parameters: *parameters
    work_pool: *work_pool
    concurrency_limit: 1
