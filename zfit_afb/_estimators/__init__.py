"""The entry points. Each makes an input, sends it down a route, and finishes the result."""
