defaults:
  - _self_
  - dataset: spiral
  - model: ctot_ode
  - solver: exact
  - coupling: none
  - metric: none
  - budget: paper
  - callbacks: none
  - logger: csv
  - override hydra/job_logging: console
  - override hydra/help: ctotflow

seed: 0  # draws the network, its batches and an SDE's noise; a list trains several seeds
accelerator: cpu  # or cuda, mps, auto
trainer: {}  # arguments of Lightning's Trainer, such as trainer.precision=bf16-mixed
validation: null  # the share of each training snapshot that is held out, for val_wasserstein
objective: null  # the metric that a sweeper is given; for one that searches, val_wasserstein
checkpoint_minutes: 5  # how often a training is saved, so that it can resume; null for never
tags: []  # for the logger
figures: png  # pdf or svg writes a vector copy too
dataset:
  seed: 0  # draws the data or its split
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
