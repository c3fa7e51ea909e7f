_target_: ctotflow.transport.Milp
