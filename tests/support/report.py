"""Reading a report without a browser."""

from html.parser import HTMLParser
from pathlib import Path


class Page(HTMLParser):
    def __init__(self, folder="out"):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(folder, "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.text += data

    def pictures(self, *sides):
        return [image["src"] for image in self.find("img") if image["alt"] in sides]

    def find(self, tag):
        return [attributes for name, attributes in self.tags if name == tag]
