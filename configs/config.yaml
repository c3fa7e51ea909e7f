defaults:
  - _self_
  - dataset: spiral
  - model: ctot_ode
  - solver: exact
  - budget: paper
  - logger: csv
  - override hydra/job_logging: console
  - override hydra/help: ctotflow

seed: 0  # draws the network, its batches and an SDE's noise; a list trains several seeds
accelerator: cpu  # or cuda, mps, auto
output_dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}

hydra:
  job:
    name: run
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}_${dataset.name}_${model.name}
  output_subdir: null  # each run writes its own resolved config
  callbacks:
    summary:
      _target_: ctotflow.runner.sweep.SweepSummary
