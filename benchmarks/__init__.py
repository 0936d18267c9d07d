"""Speed and size, each as a ratio within one run. See docs/performance.md."""
