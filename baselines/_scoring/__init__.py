"""What a policy or an agent earns and loses, beside the optimum."""
