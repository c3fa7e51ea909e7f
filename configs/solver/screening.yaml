_target_: ctotflow.transport.Screening
c: ${default:}
