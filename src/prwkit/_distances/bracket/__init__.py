"""What is known of the distance at one U: the exact cost or its estimate, the plan, and both bounds."""
