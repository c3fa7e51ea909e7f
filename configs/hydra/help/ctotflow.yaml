defaults:
  - default

app_name: ctotflow
template: |
  Fit a model to a benchmark and score it.

    ctotflow run dataset=spiral model=ctot_ode model.k=50 output_dir=DIR
    ctotflow run -m dataset=spiral,arch model=ctot_ode,ot_cfm seed=0,1,2

  Choose from each group (group=option):

  $APP_CONFIG_GROUPS
  Override any key (key=value). Add --resolve to see the values behind references.

  $CONFIG
  --hydra-help lists Hydra's own flags.
