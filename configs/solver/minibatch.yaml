_target_: ctotflow.transport.Minibatch
m: ${default:}
seed: ${default:}
threads: ${default:}
