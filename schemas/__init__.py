"""The contracts: configuration, typed results, and expectations."""
