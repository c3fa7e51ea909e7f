_target_: ctotflow.transport.Exact
threads: ${default:}
