"""The published methods, each as its paper describes it."""
