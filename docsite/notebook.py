"""A notebook and its stored outputs as Markdown. The Sphinx extensions for this would install all of Jupyter."""

import json
from typing import Any


def to_markdown(notebook: str) -> str:
    blocks = []
    for cell in json.loads(notebook)["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            blocks += [f"```python\n{source}\n```", *map(_output, cell["outputs"])]
        else:
            blocks.append(source)
    return "\n\n".join(blocks) + "\n"


def _output(output: dict[str, Any]) -> str:
    if output["output_type"] == "error":
        raise SystemExit(f"the notebook holds an error, {output['ename']}: mend it, and run `make notebook`")
    data = output.get("data") or {"text/plain": output["text"]}
    if "image/png" in data:
        return f'<p><img alt="The plot of the code above" src="data:image/png;base64,{data["image/png"].strip()}"></p>'
    return f"```{{code-block}} text\n:class: output\n\n{''.join(data['text/plain']).rstrip()}\n```"
