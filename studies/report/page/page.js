// What both kinds of page share.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

if (byId("save")) {
  byId("save").href = URL.createObjectURL(new Blob([byId("settings").textContent]));
}
