"""What is known of inputs: laws, probability boxes and focal elements, and their masses."""
