"""What the reference pages need: equations, the list of references, and `Fit`'s methods.

Equations become MathML, which a browser shows with no script, font or network.
"""

import copy
import html
import re

import griffe
from latex2mathml.converter import convert

from bayeskrig._report.references import cited_in

REFERENCES = re.compile("<!-- references.*?-->")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
#: An entry's owner and name, up to that name in its heading, then in any signature.
ENTRY = re.compile(
    r'(<h\d id="([\w.]+)\.(\w+)"[^>]*>\s*<span[^>]*>)\3'
    r'(.*?</h\d>\s*(?:<div class="doc-signature.*?<code>)?)',
    re.DOTALL,
)
CALLED_ON = {
    "bayeskrig": "bk.",
    "bayeskrig.classical": "bk.classical.",
    "bayeskrig.Fit": "fit.",
    "bayeskrig._report.plots.Plots": "fit.plot.",
}


def on_page_markdown(markdown, **_):
    return REFERENCES.sub(lambda _: "\n".join(f"- {at}" for at in cited_in(markdown)), markdown)


def on_page_content(content, **_):
    def mathml(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    def as_called(found):
        owner = CALLED_ON.get(found[2], "")
        return found[1] + owner + found[3] + found[4] + owner * found[4].endswith("<code>")

    return ENTRY.sub(as_called, EQUATION.sub(mathml, content))


def on_post_page(output, **_):
    return output.replace(">Plots<", ">fit.plot<")


class MethodsAsCalled(griffe.Extension):
    """Shows `predict = _method(predict)` in `Fit` as the method that it is."""

    def on_function_instance(self, *, func, **_):
        """The docstrings say in words what the private names of types would."""
        for parameter in func.parameters:
            parameter.annotation = None

    def on_package(self, *, pkg, **_):
        fit = pkg["_api.result.Fit"]
        for name, member in fit.attributes.items():
            if str(member.value) == f"_method({name})":
                method = copy.copy(fit.module[name].final_target)
                method.parameters = griffe.Parameters(*[*method.parameters][1:])
                method.lineno, method.aliases = member.lineno, {}
                fit.set_member(name, method)
