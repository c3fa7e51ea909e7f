_target_: ctotflow.runner.loggers.WandbLogger
project: ctotflow
entity: null
mode: null  # online, offline or disabled; null leaves it to WANDB_MODE and `wandb offline`
timeout: 30  # seconds to wait for the server, before logging offline instead
