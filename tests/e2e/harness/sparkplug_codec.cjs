// Eclipse Tahu's codec as a filter: a JSON string of base64 is decoded, and a JSON object is encoded.
const { createInterface } = require("node:readline");
const codec = require("sparkplug-payload").get("spBv1.0");

const plain = (_key, value) => (value?.toNumber ? value.toNumber() : value);

createInterface({ input: process.stdin }).on("line", (line) => {
  const input = JSON.parse(line);
  const output =
    typeof input === "string"
      ? codec.decodePayload(Buffer.from(input, "base64"))
      : Buffer.from(codec.encodePayload(input)).toString("base64");
  console.log(JSON.stringify(output, plain));
});
