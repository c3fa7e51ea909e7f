# No callbacks. Others combine, as callbacks=[early_stopping,model_checkpoint].
