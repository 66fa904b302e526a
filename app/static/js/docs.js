// Starts Swagger UI at /docs.

const dark = matchMedia("(prefers-color-scheme: dark)");
const follow = () => document.documentElement.classList.toggle("dark-mode", dark.matches);
dark.addEventListener("change", follow);
follow();

// "Try it out" calls the service where this page is, also behind a proxy that it knows nothing of.
const spec = await (await fetch("openapi.json")).json();
spec.servers = [{ url: new URL(".", location).href.slice(0, -1) }];

window.SwaggerUIBundle({
  spec,
  dom_id: "#reference",
  deepLinking: true,
  // By default it would send the document's address to swagger.io.
  validatorUrl: null,
});
