exports.Connection = require("hopline").Connection;
