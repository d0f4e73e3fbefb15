"""The expression graph, its operators, and bound propagation."""
