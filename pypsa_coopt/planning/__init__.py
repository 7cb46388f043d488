"""Plans, the sequential driver and studies."""
