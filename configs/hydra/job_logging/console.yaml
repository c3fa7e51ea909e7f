version: 1
disable_existing_loggers: false
handlers:
  console:
    class: logging.StreamHandler
    stream: ext://sys.stdout
    filters: [not_errors]
  errors:
    class: logging.StreamHandler
    level: WARNING
filters:
  not_errors:
    (): ctotflow.runner.main.below_warnings
root:
  level: WARNING
  handlers: [console, errors]
loggers:
  ctotflow:
    level: INFO
