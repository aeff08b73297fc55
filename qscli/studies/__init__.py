"""Plans points, hands them to an executor and keeps what comes back."""
