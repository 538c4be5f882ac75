"""New plugin packages, from templates."""

TEMPLATE_KINDS = ("prior", "solver", "model", "backend", "reader")
