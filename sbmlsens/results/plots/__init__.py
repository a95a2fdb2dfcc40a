"""The plots. Only this folder imports matplotlib."""
