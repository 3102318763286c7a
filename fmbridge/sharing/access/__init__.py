"""Who may do what: policy, levels, log-ins and the audit log."""
