# @package model
# Step 1.
k: ${default:ctotflow.labels.infer_times}  # the subdivision factor K
method:
  pairs:
    _partial_: true
    labeller:
      _target_: ctotflow.labels.infer_times
      _partial_: true
      k: ${model.k}
      solver: ${solver}
