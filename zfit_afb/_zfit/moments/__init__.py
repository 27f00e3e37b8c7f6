"""The optimal moments as a zfit minimizer, for any likelihood."""
