"""The contracts: configuration, tables and expectations."""
