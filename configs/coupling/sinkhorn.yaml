# Entropic transport within each batch, by POT.
_target_: ctotflow.step3_field.couplings.SinkhornPlan
epsilon: ${default:}  # as a share of the mean cost between the centred batches
