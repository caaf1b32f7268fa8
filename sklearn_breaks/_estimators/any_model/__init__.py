"""What turns any regressor or classifier into moment conditions: its errors on unseen rows."""
