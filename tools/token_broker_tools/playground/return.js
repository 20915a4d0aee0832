// Stands for the link that opens the app.
parent.postMessage({ link: location.href }, location.origin);
