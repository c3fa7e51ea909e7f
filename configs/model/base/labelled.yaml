# @package model
# Step 1.
k: ${default:ctotflow.step1_times.labels.infer_times}  # the subdivision factor K
method:
  pairs:
    _partial_: true
    labeller:
      _target_: ctotflow.step1_times.labels.infer_times
      _partial_: true
      # What any labeller that is put here gets.
      k: ${model.k}
      solver: ${solver}
