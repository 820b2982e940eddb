"""What only makes the learners fast. Nothing here changes what they compute: a plan depends on the counts alone."""
