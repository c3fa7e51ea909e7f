_target_: ctotflow.runner.loggers.CsvLogger
