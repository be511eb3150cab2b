"""Results as documents, and documents as terminal text, HTML, Markdown and plots."""
