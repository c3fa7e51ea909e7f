_target_: ctotflow.runner.loggers.TensorBoardLogger
