import { isObject, listOf, resolveRef } from "./json-pointer.js";

/** Whether the options are objects with a field that has another literal value in each, so that no two can both hold. */
export function areTagged(options: readonly unknown[], root: unknown): boolean {
  const schemaAt = (part: unknown): Record<string, unknown> => {
    const target = isObject(part) && "$ref" in part ? resolveRef(root, part.$ref) : part;
    return isObject(target) ? target : {};
  };
  const objects = options.map(schemaAt);
  const tagsOf = ({ type, nullable, required, properties }: Record<string, unknown>, name: string): unknown[] => {
    if (type !== "object" || nullable || !listOf(required).includes(name) || !isObject(properties)) return [];
    const field = schemaAt(properties[name]);
    return "const" in field ? [field.const] : listOf(field.enum);
  };
  return listOf(objects[0]?.required).some((name) => {
    const seen = new Set<unknown>();
    const isNew = (tag: unknown): boolean => typeof tag !== "object" && seen.size < seen.add(tag).size;
    return objects.every((object) => {
      const tags = tagsOf(object, String(name));
      return tags.length > 0 && tags.every(isNew);
    });
  });
}
