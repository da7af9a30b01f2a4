"""From a `Trace` to formulas with margins. Nothing here words a message or names a fault."""
