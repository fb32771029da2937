"""The layout of a command's help."""

from typing import Any

from typer.core import TyperArgument, TyperCommand


class PlainCommand(TyperCommand):
    """A command whose help names each argument by its `metavar` alone. Typer would add its Python type."""

    def _arguments(self) -> list[TyperArgument]:
        return [parameter for parameter in self.params if isinstance(parameter, TyperArgument)]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(argument.metavar) for argument in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = self._arguments()
        with formatter.section("Arguments"):
            formatter.write_dl([(argument.metavar, argument.help) for argument in arguments])
        options = [parameter for parameter in self.get_params(ctx) if parameter not in arguments]
        with formatter.section("Options"):
            formatter.write_dl([option.get_help_record(ctx) for option in options])
