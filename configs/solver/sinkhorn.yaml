_target_: ctotflow.transport.Sinkhorn
epsilon: ${default:}
max_iterations: ${default:}
tolerance: ${default:}
accelerator: ${accelerator}
