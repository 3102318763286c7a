"""Where a project's control page is served."""

from urllib.parse import quote

from fmbridge.data.projects.model import Project
from fmbridge.data.projects.site import Site, is_url


def page_url(project: Project, board: str) -> str | None:
    """It blocks, as it looks for the page on disk."""
    if is_url(project.control_page):
        return quote(project.control_page, safe=":/?#[]@!$&'()*+,;=%")
    page = Site.of(project).page
    return f"/boards/{board}/project/{quote(page)}" if page else None
