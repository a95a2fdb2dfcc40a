"""The methods that answer a question, each with its own machinery beside it. `contract` says what a method is."""
