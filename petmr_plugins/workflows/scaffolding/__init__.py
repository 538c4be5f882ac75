"""New plugin packages, from templates."""

TEMPLATE_KINDS = ("prior", "solver", "backend", "reader")
