"""Write api.md from the docstrings."""

import inspect
import re
from pathlib import Path

import sktest_rand
from sktest_rand._base import BaseTest

MODULES = ["designs", "frames", "reporting", "cate", "multitest", "planning", "plotting", "datasets"]
METHODS = [
    "fit",
    "predict",
    "regular",
    "optimal",
    "from_estimator",
    "from_result",
    "variance_of_mean",
    "to_markdown",
    "to_html",
]
SHARED = {
    "Every test": (BaseTest, ["fit", "summary", "score"]),
    "Every design": (sktest_rand.designs.Design, ["sample", "count", "enumerate", "condition"]),
}


def entry(name, target, heading="###"):
    parameters = [p for p in inspect.signature(target).parameters.values() if p.name != "self"]
    signature = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    text = re.sub(r"\n+Examples\n-+\n.*", "", inspect.getdoc(target), flags=re.DOTALL)
    prose, *sections = re.split(r"\n\n(?=\w+\n-{4,}\n)", text, maxsplit=1)
    parts = [f"{heading} {name}", f"`{name}{signature}`", prose] + [f"```\n{section}\n```" for section in sections]
    return "\n\n".join(parts)


def render():
    parts = ["# API reference", "Written by `python docs/make_api.py`. Names with a leading underscore are internal."]
    for title, (owner, methods) in SHARED.items():
        parts += [f"## {title}"] + [entry(method, getattr(owner, method)) for method in methods]
    seen = {sktest_rand.designs.Design}
    for module in [sktest_rand] + [getattr(sktest_rand, name) for name in MODULES]:
        parts.append(f"## {module.__name__}")
        for name in module.__all__:
            target = getattr(module, name)
            if isinstance(target, tuple):
                parts.append(f"### {name}\n\n`{target}`")
            elif callable(target) and target not in seen:
                seen.add(target)
                parts.append(entry(name, target))
                own = [m for m in METHODS if hasattr(target, m) and not issubclass(target, BaseTest)]
                parts += [entry(f"{name}.{method}", getattr(target, method), "####") for method in own]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(render())
