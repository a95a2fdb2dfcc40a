"""The question: outputs, times and parameters, and its reduction to a question about means at finite times."""
