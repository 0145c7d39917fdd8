"""The steps that Nipype nodes run."""
