_target_: ctotflow.runner.loggers.Logger
