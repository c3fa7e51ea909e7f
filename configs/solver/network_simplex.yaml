_target_: ctotflow.transport.NetworkSimplex
